# One durable Redis, with no failover. This file has not been applied to a cluster. See docs/cluster.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: berth-redis
spec:
  serviceName: berth-redis
  selector:
    matchLabels: {app: berth-redis}
  template:
    metadata:
      labels: {app: berth-redis}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 999, fsGroup: 999}
      containers:
        - name: redis
          image: redis:7
          args: [--appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction, --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom: {secretKeyRef: {name: berth, key: redis-password}}
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            exec: {command: [sh, -c, "redis-cli ping | grep -q PONG"]}
            periodSeconds: 2
          livenessProbe:
            tcpSocket: {port: redis}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: berth-redis
spec:
  selector: {app: berth-redis}
  ports:
    - {name: redis, port: 6379}
