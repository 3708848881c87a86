# Only the market's own pods reach the services. The gateway, health and metrics are open to the cluster.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: services}
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [advertisement, contract, planner, repository]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: pathmarket}
      ports: [{port: grpc}]
    - ports: [{port: health}, {port: metrics}]
