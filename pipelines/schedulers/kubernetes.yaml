# kubectl create configmap ratings-job --from-file=job.toml=pipelines/cluster-s3.toml
# kubectl create secret generic ratings-s3 --from-env-file=aws.env
# kubectl apply -f pipelines/schedulers/kubernetes.yaml
apiVersion: batch/v1
kind: CronJob
metadata:
  name: distcomplete
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A retry resumes the run. These last longer than the lock of a pod that was killed.
      backoffLimit: 6
      activeDeadlineSeconds: 21600
      podFailurePolicy:
        rules:
          # Bad input (2) and a rejected model (3) would only happen again.
          - action: FailJob
            onExitCodes:
              containerName: distcomplete
              operator: In
              values: [2, 3]
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 300  # to write a checkpoint
          containers:
            - name: distcomplete
              image: registry.example.com/distcomplete  # yours, with the `s3` extra
              command: [distcomplete, run, /etc/distcomplete/job.toml, --json]
              envFrom:
                - secretRef:
                    name: ratings-s3
              resources:
                requests:
                  cpu: "2"
                  memory: 4Gi
              volumeMounts:
                - name: job
                  mountPath: /etc/distcomplete
                  readOnly: true
          volumes:
            - name: job
              configMap:
                name: ratings-job
