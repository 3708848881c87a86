apiVersion: apps/v1
kind: Deployment
metadata: {name: planner}
spec:
  # No `replicas`: each apply would undo the autoscaler's choice.
  selector:
    matchLabels: {app.kubernetes.io/name: planner}
  template:
    metadata:
      labels: {app.kubernetes.io/name: planner}
    spec:
      initContainers:
        # numba will not even read a cache that it cannot write to, so the image's kernels are copied.
        - name: kernels
          image: pathmarket:0.1.0
          command: [cp, -R, /var/cache/pathmarket/., /tmp/kernels]
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: main
          args: [serve, planner]
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          envFrom:
            - configMapRef: {name: settings}
            - secretRef: {name: kafka}
          env:
            - {name: NUMBA_CACHE_DIR, value: /tmp/kernels}
---
apiVersion: v1
kind: Service
metadata: {name: planner}
spec:
  # Headless, so that callers see every replica and balance call by call.
  clusterIP: None
  selector: {app.kubernetes.io/name: planner}
  ports: [{name: grpc, port: 7600, targetPort: grpc}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: planner}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: planner}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: planner}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: planner}
  minReplicas: 2
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
  behavior:
    # Each new planner reads a whole snapshot from the repository.
    scaleUp:
      stabilizationWindowSeconds: 60
      policies: [{type: Pods, value: 2, periodSeconds: 60}]
