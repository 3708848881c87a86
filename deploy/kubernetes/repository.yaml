apiVersion: apps/v1
kind: Deployment
metadata: {name: repository}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: repository}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repository}
    spec:
      containers:
        - name: main
          args: [serve, repository]
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          envFrom:
            - configMapRef: {name: settings}
            - secretRef: {name: kafka}
            - secretRef: {name: redis}
          env:
            - {name: PATHMARKET_OPERATOR_KEY_FILE, value: /keys/operator/key}
          volumeMounts:
            - {name: operator-key, mountPath: /keys/operator, readOnly: true}
      volumes:
        - name: operator-key
          secret:
            secretName: keys
            defaultMode: 0440
            items: [{key: operator.key, path: key}]
---
apiVersion: v1
kind: Service
metadata: {name: repository}
spec:
  # Headless, so that callers see every replica and balance call by call.
  clusterIP: None
  selector: {app.kubernetes.io/name: repository}
  ports: [{name: grpc, port: 7600, targetPort: grpc}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: repository}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: repository}
