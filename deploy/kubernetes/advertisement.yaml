apiVersion: apps/v1
kind: Deployment
metadata: {name: advertisement}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: advertisement}
  template:
    metadata:
      labels: {app.kubernetes.io/name: advertisement}
    spec:
      containers:
        - name: main
          args: [serve, advertisement]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
          envFrom:
            - configMapRef: {name: settings}
---
apiVersion: v1
kind: Service
metadata: {name: advertisement}
spec:
  # Headless, so that callers see every replica and balance call by call.
  clusterIP: None
  selector: {app.kubernetes.io/name: advertisement}
  ports: [{name: grpc, port: 7600, targetPort: grpc}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: advertisement}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: advertisement}
