# Workers need the secret `s3`, with the AWS_ variables of the store. Dask pauses one at 80% of its --memory-limit.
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
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: home, mountPath: /home/varcore }, { name: tmp, mountPath: /tmp }]
      volumes: [{ name: home, emptyDir: {} }, { name: tmp, emptyDir: {} }]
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
          args: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 3GiB, --no-dashboard]
          envFrom: [{ secretRef: { name: s3 } }]
          resources: { requests: { cpu: "1", memory: 3584Mi }, limits: { memory: 3584Mi } }
          securityContext: { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
          volumeMounts: [{ name: home, mountPath: /home/varcore }, { name: tmp, mountPath: /tmp }]
      volumes: [{ name: home, emptyDir: {} }, { name: tmp, emptyDir: {} }]
