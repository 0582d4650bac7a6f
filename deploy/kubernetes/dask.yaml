# Workers need the secret `s3`, with the AWS_ variables of the store.
apiVersion: apps/v1
kind: Deployment
metadata: { name: scheduler, namespace: varcore }
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector: { matchLabels: { app: scheduler } }
  template:
    metadata: { labels: { app: scheduler } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: scheduler
          image: varcore:0.1.0
          args: [dask, scheduler, --port, "8786", --no-dashboard]
          readinessProbe: { tcpSocket: { port: 8786 } }
          resources: { requests: { cpu: 250m, memory: 1Gi }, limits: { memory: 1Gi } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
---
apiVersion: v1
kind: Service
metadata: { name: scheduler, namespace: varcore }
spec:
  selector: { app: scheduler }
  ports: [{ port: 8786 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: worker, namespace: varcore }
spec:
  replicas: 4
  strategy: { type: Recreate }
  selector: { matchLabels: { app: worker } }
  template:
    metadata: { labels: { app: worker } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: worker
          image: varcore:0.1.0
          args: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
          envFrom: [{ secretRef: { name: s3 } }]
          resources: { requests: { cpu: "1", memory: 2Gi }, limits: { memory: 2Gi } }
          securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
