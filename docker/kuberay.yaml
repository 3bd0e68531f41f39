# A KubeRay cluster that scales from zero workers. See docs/deployment.md.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: raydsge-work
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: raydsge
spec:
  rayVersion: "2.61.0"  # RAY_VERSION in the Dockerfile
  authOptions:
    mode: token  # The operator makes the token, and keeps it in a Secret named after the cluster.
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 120
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"  # The head runs the driver, and no chains.
    template:
      metadata:
        annotations:  # Kubernetes must not move the head to save a machine, since that ends the run.
          cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
          karpenter.sh/do-not-disrupt: "true"
      spec:
        restartPolicy: Never
        terminationGracePeriodSeconds: 90
        imagePullSecrets: &login [{name: raydsge-registry}]
        securityContext: &security
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
          fsGroupChangePolicy: OnRootMismatch  # Otherwise each start goes through every file of every run.
        containers:
          - name: ray-head
            image: &image registry.example.com/raydsge:0.1.0  # your registry
            env:
              - {name: RAY_ADDRESS, value: auto}
            lifecycle:  # Kubernetes signals only Ray, and would then kill the runs that were started beside it.
              preStop: {exec: {command: [python, /opt/raydsge/stop_runs.py]}}
            resources:
              requests: {cpu: "2", memory: 8Gi}
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts:
              - {name: work, mountPath: /home/ray/work}
        volumes:
          - name: work
            persistentVolumeClaim:
              claimName: raydsge-work
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 25
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          imagePullSecrets: *login
          securityContext: *security
          containers:
            - name: ray-worker
              image: *image
              resources:
                requests: {cpu: "4", memory: 6Gi}
                limits: {cpu: "4", memory: 6Gi}
