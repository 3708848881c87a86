# Adds the NSI gateway to an overlay of deploy/kubernetes. See docs/operate/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - nsi.yaml
