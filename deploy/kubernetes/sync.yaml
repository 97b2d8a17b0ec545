apiVersion: batch/v1
kind: CronJob
metadata:
  name: tarndb-sync
spec:
  schedule: "*/15 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          restartPolicy: Never
          securityContext: { runAsNonRoot: true }
          containers:
            - name: sync
              image: tarndb:0.1.0
              args: [sync]
              envFrom:
                - configMapRef: { name: tarndb }
                - secretRef: { name: tarndb-sync }
              resources:
                requests: { cpu: "1", memory: 1Gi }
