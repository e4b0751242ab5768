# Needs the KubeRay operator 1.6 or later. See docs/operations.md.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: shortlist
  # Every group then gives its own command, and finds KubeRay's in KUBERAY_GEN_RAY_START_CMD.
  annotations: {ray.io/overwrite-container-cmd: "true"}
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token, secretName: shortlist-ray}
  enableInTreeAutoscaling: true
  autoscalerOptions: {version: v2, idleTimeoutSeconds: 60}

  # Coordinators run here and nowhere else. With no CPUs to offer, it runs no simulator.
  headGroupSpec:
    rayStartParams: {num-cpus: "0", object-store-memory: "1800000000"}
    template:
      metadata:
        annotations: {cluster-autoscaler.kubernetes.io/safe-to-evict: "false"}
      spec:
        affinity:
          nodeAffinity:
            requiredDuringSchedulingIgnoredDuringExecution:
              nodeSelectorTerms:
                - matchExpressions:
                    - {key: shortlist/capacity, operator: NotIn, values: [spot]}
        securityContext: &pod-security
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
          seccompProfile: {type: RuntimeDefault}
        terminationGracePeriodSeconds: 60
        enableServiceLinks: false
        # The service starts the head. If either dies the container ends, and KubeRay replaces the pod.
        containers:
          - name: ray-head
            image: &image shortlist:0.3.0
            command: [/bin/bash, -lc, --]
            args:
              - >-
                ulimit -n 65536;
                exec shortlist serve --host 0.0.0.0 --allow-code
                --ray-address 127.0.0.1:6379 --ray-head "$KUBERAY_GEN_RAY_START_CMD"
            env:
              - name: SHORTLIST_TOKEN
                valueFrom: {secretKeyRef: {name: shortlist, key: token}}
              - name: NAMESPACE
                valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
              - name: SHORTLIST_ALLOWED_HOSTS
                value: shortlist,shortlist.$(NAMESPACE),shortlist.$(NAMESPACE).svc,shortlist.$(NAMESPACE).svc.cluster.local
            # KubeRay makes the head's own Service from these, and adds its usual ones only if there are none.
            ports:
              - {name: gcs-server, containerPort: 6379}
              - {name: dashboard, containerPort: 8265}
              - {name: http, containerPort: 8000}
            startupProbe: {httpGet: {path: /healthz, port: 8000}, periodSeconds: 2, failureThreshold: 60}
            livenessProbe: {httpGet: {path: /healthz, port: 8000}, periodSeconds: 20, timeoutSeconds: 10}
            # Not /readyz: with a full disk or no Ray, the service is where one deletes jobs and reads why.
            readinessProbe: {httpGet: {path: /healthz, port: 8000}, periodSeconds: 10, timeoutSeconds: 5}
            # 4Gi for the service and an upload, and the rest for Ray and the coordinators.
            resources: {requests: {cpu: "3", memory: 12Gi}, limits: {cpu: "3", memory: 12Gi}}
            securityContext: &container-security
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
            volumeMounts:
              - {name: data, mountPath: /data}
              - &shared-memory {name: shared-memory, mountPath: /dev/shm}
        volumes:
          - {name: data, persistentVolumeClaim: {claimName: shortlist-data}}
          - &shared-memory-volume {name: shared-memory, emptyDir: {medium: Memory, sizeLimit: 2Gi}} # the object store

  workerGroupSpecs:
    - groupName: spot
      replicas: 0
      minReplicas: 0
      maxReplicas: 50
      rayStartParams: {object-store-memory: "1800000000"}
      template:
        spec:
          # Give your spot node pool this label and this taint, or put your cloud's own here and above.
          nodeSelector: {shortlist/capacity: spot}
          tolerations:
            - {key: shortlist/capacity, operator: Equal, value: spot, effect: NoSchedule}
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: *pod-security
          terminationGracePeriodSeconds: 110 # longer than the drain below, and within AWS's spot notice
          containers:
            - name: ray-worker
              image: *image
              command: [/bin/bash, -lc, --]
              args: ['ulimit -n 65536; eval "exec $KUBERAY_GEN_RAY_START_CMD"']
              env:
                # On SIGTERM, simulators have this long to finish what they are on. The pod ends as soon as they have.
                - {name: RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S, value: "90"}
              resources: {requests: {cpu: "4", memory: 8Gi}, limits: {cpu: "4", memory: 8Gi}}
              securityContext: *container-security
              volumeMounts: [*shared-memory]
          volumes: [*shared-memory-volume]
