# Follows a replication slot, a few seconds behind the source. Apply it instead of the CronJob in ../sync.yaml.
# A slot that nobody reads fills the source's disk. When you delete this for good, run tarndb drop-slot.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tarndb-sync
spec:
  # Only one process can read a slot at a time.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: tarndb-sync }
  template:
    metadata:
      labels: { app: tarndb-sync }
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: sync
          image: tarndb:0.1.0
          args: [sync, --pg-replication-slot=tarndb, --pg-sync-interval=5s, --http-port=9090]
          envFrom:
            - configMapRef: { name: tarndb }
            - secretRef: { name: tarndb-sync }
          ports:
            - { name: http, containerPort: 9090 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 10
          resources:
            requests: { cpu: "1", memory: 1Gi }
