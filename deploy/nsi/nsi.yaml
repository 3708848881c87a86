# A client of the gateway. It lacks the label part-of, so the network policy keeps it from the services.
apiVersion: apps/v1
kind: Deployment
metadata: {name: nsi}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: nsi}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nsi}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: main
          image: pathmarket:0.1.0
          args: [serve, nsi]
          ports: [{name: https, containerPort: 7690}]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          envFrom:
            - configMapRef: {name: nsi}
          env:
            - {name: PATHMARKET_LISTEN, value: "0.0.0.0:7690"}
            - {name: PATHMARKET_ADDRESS, value: "gateway:7600"}
            - {name: PATHMARKET_TLS_CA_FILE, value: /tls/market/ca.crt}
            - {name: PATHMARKET_NSI_REQUESTERS_FILE, value: /nsi/requesters.toml}
            - {name: PATHMARKET_NSI_CERT_FILE, value: /nsi/tls.crt}
            - {name: PATHMARKET_NSI_KEY_FILE, value: /nsi/tls.key}
            - {name: PATHMARKET_NSI_CA_FILE, value: /nsi/peers.crt}
          readinessProbe:
            httpGet: {scheme: HTTPS, port: 7690, path: /discovery}
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            # Callers go on sending until they have seen the pod leave its Service.
            preStop:
              exec: {command: [sleep, "10"]}
          volumeMounts:
            - {name: nsi, mountPath: /nsi, readOnly: true}
            - {name: market-ca, mountPath: /tls/market, readOnly: true}
      volumes:
        - name: nsi
          secret: {secretName: nsi, defaultMode: 0440}
        - name: market-ca
          secret: {secretName: console-tls, items: [{key: ca.crt, path: ca.crt}]}
---
apiVersion: v1
kind: Service
metadata: {name: nsi}
spec:
  selector: {app.kubernetes.io/name: nsi}
  ports: [{name: https, port: 7690, targetPort: https}]
