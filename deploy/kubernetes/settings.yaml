# Fill in these values, set the image in server.yaml and sync.yaml, and run `kubectl apply -f deploy/kubernetes`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tarndb
data:
  TARNDB_STORAGE_TYPE: S3
  AWS_REGION: us-east-1
  AWS_S3_BUCKET: my-bucket
---
# The server needs only to read the bucket. Leave the keys empty if the pod has an IAM role.
apiVersion: v1
kind: Secret
metadata:
  name: tarndb-server
stringData:
  TARNDB_PASSWORD: change-me
  AWS_ACCESS_KEY_ID: ""
  AWS_SECRET_ACCESS_KEY: ""
---
apiVersion: v1
kind: Secret
metadata:
  name: tarndb-sync
stringData:
  PG_DATABASE_URL: postgres://reader:change-me@postgres:5432/shop
  AWS_ACCESS_KEY_ID: ""
  AWS_SECRET_ACCESS_KEY: ""
