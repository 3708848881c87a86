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
---
# The repository calls the URLs of webhooks. Behind its own guard, this keeps it from the clouds' metadata
# services. Redis and Kafka may be anywhere, so all else is open: narrow it to where yours are.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: repository-egress}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: repository}
  policyTypes: [Egress]
  egress:
    # A node's own name server may have a link-local address.
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    - to:
        - namespaceSelector: {}
        - ipBlock: {cidr: 0.0.0.0/0, except: [169.254.0.0/16]}
        - ipBlock: {cidr: "::/0", except: ["fe80::/10", "fd00:ec2::254/128"]}
