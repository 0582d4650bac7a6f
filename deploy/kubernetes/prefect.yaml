# Needs the secret `prefect`, with `auth` (user:password) and `database` (a postgresql+asyncpg URL).
apiVersion: apps/v1
kind: Deployment
metadata: { name: prefect, namespace: varcore }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: prefect } }
  template:
    metadata: { labels: { app: prefect } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: prefect
          image: varcore:0.1.0
          args: [prefect, server, start, --host, 0.0.0.0]
          env:
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: prefect, key: auth } }
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              valueFrom: { secretKeyRef: { name: prefect, key: database } }
            - { name: PREFECT_SERVER_UI_API_URL, value: "http://127.0.0.1:4200/api" }
          readinessProbe: { httpGet: { path: /api/health, port: 4200 } }
          resources: { requests: { cpu: 250m, memory: 1Gi }, limits: { memory: 1Gi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: home, mountPath: /home/varcore }, { name: tmp, mountPath: /tmp }]
      volumes: [{ name: home, emptyDir: {} }, { name: tmp, emptyDir: {} }]
---
apiVersion: v1
kind: Service
metadata: { name: prefect, namespace: varcore }
spec:
  selector: { app: prefect }
  ports: [{ port: 4200 }]
