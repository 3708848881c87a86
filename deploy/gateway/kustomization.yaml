# For deploy/kubernetes: kustomize reads no file outside a kustomization's own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: gateway
    files: [start.sh, nginx.conf, tls.conf, maps.conf, routes.conf]
