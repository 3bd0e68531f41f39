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
  rayVersion: "2.61.0"  # the version in your image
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
      spec:
        restartPolicy: Never
        securityContext: &security
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
        containers:
          - name: ray-head
            image: &image registry.example.com/raydsge:0.1.0  # your registry
            env:
              - {name: RAY_ADDRESS, value: auto}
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
          securityContext: *security
          containers:
            - name: ray-worker
              image: *image
              resources:
                requests: {cpu: "4", memory: 6Gi}
                limits: {cpu: "4", memory: 6Gi}
