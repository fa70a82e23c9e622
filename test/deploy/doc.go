// Package deploy tests what is shipped: the image, the compose file, the Kubernetes
// manifests, the alerts, the dashboard, the archives and the README's first screen.
// It needs Docker and Prometheus; `make test-deploy` installs them and runs it.
//
// No image is pulled. Stand-ins for the Go and Redis images are assembled from the
// programs installed on this machine, which must therefore run Linux.
package deploy
