# Only the gateway and the services reach the services. Health and metrics are open to the cluster.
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
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: NotIn, values: [console]}
      ports: [{port: grpc}]
    - ports: [{port: health}, {port: metrics}]
