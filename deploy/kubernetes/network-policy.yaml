# Ray's ports are open to Ray's own pods and its operator. Port 8000 is open to namespaces that you label:
#   kubectl label namespace NAME shortlist/client=true
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shortlist-in
spec:
  podSelector: &cluster {matchLabels: {ray.io/cluster: shortlist}}
  policyTypes: [Ingress]
  ingress:
    - from: [{podSelector: *cluster}]
    - from:
        - namespaceSelector: {}
          # Helm and Kustomize both give the operator this label. Its `name` label differs between them.
          podSelector: {matchLabels: {app.kubernetes.io/component: kuberay-operator}}
      ports: [{port: 8265}]
    - from: [{namespaceSelector: {matchLabels: {shortlist/client: "true"}}}]
      ports: [{port: 8000}]
---
# Workers run users' models, and the head their procedures. All reach the cluster and DNS, and nothing else: no cloud
# metadata, no package index.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shortlist-out
spec:
  podSelector: {matchLabels: {ray.io/cluster: shortlist}}
  policyTypes: [Egress]
  egress:
    - to: [{podSelector: {matchLabels: {ray.io/cluster: shortlist}}}]
    - to: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: kube-system}}}]
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
# The autoscaler in the head's pod also needs Kubernetes' API, which a policy can name only by its address. Put yours in
# place of these private ranges; if it is a public one, no worker starts until you do.
#   kubectl -n default get endpointslice kubernetes
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shortlist-head-to-kubernetes
spec:
  podSelector: {matchLabels: {ray.io/cluster: shortlist, ray.io/node-type: head}}
  policyTypes: [Egress]
  egress:
    - to: [{ipBlock: {cidr: 10.0.0.0/8}}, {ipBlock: {cidr: 172.16.0.0/12}}, {ipBlock: {cidr: 192.168.0.0/16}}]
      ports: [{port: 443}, {port: 6443}]
