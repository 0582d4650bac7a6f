# Needs the config map `nightly`, with `run.toml` (whose inputs are s3:// URLs) and `store`.
apiVersion: apps/v1
kind: Deployment
metadata: { name: nightly, namespace: varcore }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: nightly } }
  template:
    metadata: { labels: { app: nightly } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: nightly
          image: varcore:0.1.0
          args:
            - varcore
            - serve
            - /run-file/run.toml
            - --name=nightly
            - --cron=30 19 * * 1-5
            - --timezone=UTC
            - --scheduler=tcp://scheduler:8786
          envFrom: [{ secretRef: { name: s3 } }]
          env:
            - name: PREFECT_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: prefect, key: auth } }
            - { name: PREFECT_API_URL, value: "http://prefect:4200/api" }
            - name: VARCORE_STORE
              valueFrom: { configMapKeyRef: { name: nightly, key: store } }
          resources: { requests: { cpu: "2", memory: 4Gi }, limits: { memory: 4Gi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts:
            [{ name: home, mountPath: /home/varcore }, { name: tmp, mountPath: /tmp }, { name: run-file, mountPath: /run-file, readOnly: true }]
      volumes: [{ name: home, emptyDir: {} }, { name: tmp, emptyDir: {} }, { name: run-file, configMap: { name: nightly } }]
