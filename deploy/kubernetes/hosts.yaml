# Three hosts for wasm apps. This file has not been applied to a cluster. See docs/cluster.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: berth
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: berth}
  template:
    metadata:
      labels: {app: berth}
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: berth}}
      containers:
        - name: berth
          image: berth:devel # built from the Dockerfile, and pushed to your registry
          args:
            - serve
            - --dapr-listen-addresses=0.0.0.0
            - --ca-dir=/etc/berth/ca
            - --cluster-listen=:3511
            - --cluster-advertise=$(POD_IP)
            - --log-as-json
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: REDIS_PASSWORD
              valueFrom: {secretKeyRef: {name: berth, key: redis-password}}
            - name: BERTH_CLUSTER
              value: redis://:$(REDIS_PASSWORD)@berth-redis:6379
            - name: DAPR_API_TOKEN
              valueFrom: {secretKeyRef: {name: berth, key: api-token}}
          ports:
            - {name: http, containerPort: 3500}
            - {name: grpc, containerPort: 50001}
            - {name: hosts, containerPort: 3511}
          startupProbe:
            httpGet: {path: /v1.0/healthz/outbound, port: http}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /v1.0/healthz/outbound, port: http}
          readinessProbe:
            httpGet: {path: /v1.0/healthz, port: http}
            periodSeconds: 2
          lifecycle:
            preStop: {sleep: {seconds: 5}} # until the Service has stopped sending here
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: ca, mountPath: /etc/berth/ca, readOnly: true}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: ca
          secret: {secretName: berth-ca, defaultMode: 0440}
        - name: data # only compiled code and the admin token
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: berth
spec:
  selector: {app: berth}
  ports:
    - {name: http, port: 3500}
    - {name: grpc, port: 50001}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: berth
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: berth}
