apiVersion: apps/v1
kind: Deployment
metadata: {name: contract}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: contract}
  template:
    metadata:
      labels: {app.kubernetes.io/name: contract}
    spec:
      containers:
        - name: main
          args: [serve, contract]
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 512Mi}
          envFrom:
            - configMapRef: {name: settings}
---
apiVersion: v1
kind: Service
metadata: {name: contract}
spec:
  # Headless, so that callers see every replica and balance call by call.
  clusterIP: None
  selector: {app.kubernetes.io/name: contract}
  ports: [{name: grpc, port: 7600, targetPort: grpc}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: contract}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: contract}
