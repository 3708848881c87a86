# A client of the gateway like any other, so it has no key.
apiVersion: apps/v1
kind: Deployment
metadata: {name: console}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: console}
    spec:
      containers:
        - name: main
          image: pathmarket:0.1.0
          args: [serve, console]
          ports: [{name: https, containerPort: 7680}]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          envFrom:
            - configMapRef: {name: console}
          readinessProbe:
            httpGet: {scheme: HTTPS, port: 7680, path: /healthz}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {scheme: HTTPS, port: 7680, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - {name: console-tls, mountPath: /tls/console, readOnly: true}
      volumes:
        - name: console-tls
          secret: {secretName: console-tls, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata: {name: console}
spec:
  selector: {app.kubernetes.io/name: console}
  ports: [{name: https, port: 7680, targetPort: https}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: console}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: console}
