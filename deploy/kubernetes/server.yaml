apiVersion: apps/v1
kind: Deployment
metadata:
  name: tarndb
spec:
  replicas: 2
  selector:
    matchLabels: { app: tarndb }
  template:
    metadata:
      labels: { app: tarndb }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      securityContext: { runAsNonRoot: true, fsGroup: 1000 }
      containers:
        - name: server
          image: tarndb:0.1.0
          args: [start, --http-port=9090, --memory-limit=2GB, --cache-path=/data/cache]
          envFrom:
            - configMapRef: { name: tarndb }
            - secretRef: { name: tarndb-server }
          ports:
            - { name: postgres, containerPort: 54321 }
            - { name: http, containerPort: 9090 }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            initialDelaySeconds: 10
            timeoutSeconds: 5
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { memory: 4Gi }
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - { name: data, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: tarndb
spec:
  selector: { app: tarndb }
  # A cancel request is a new connection, and must reach the same pod.
  sessionAffinity: ClientIP
  ports:
    - { name: postgres, port: 54321, targetPort: postgres }
