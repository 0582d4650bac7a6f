apiVersion: v1
kind: Namespace
metadata:
  name: varcore
  labels: { pod-security.kubernetes.io/enforce: restricted }
---
# A Dask scheduler runs whatever it is sent, so nothing outside the namespace may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: only-from-inside, namespace: varcore }
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress: [{ from: [{ podSelector: {} }] }]
