// Package deploy tests what is shipped: the archives and their notices, the systemd unit,
// the image, the compose file, the Kubernetes manifests, the Helm chart, the alerts, the
// dashboard and the README's first screen. It needs Docker, Prometheus, systemd-analyze,
// strace and Helm; `make test-deploy` installs them and runs it.
//
// No image is pulled. Stand-ins for the Go and Redis images are assembled from the
// programs installed on this machine, which must therefore run Linux.
package deploy
