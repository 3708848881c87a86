#!/bin/sh
# The gateway container's command: start.sh plain|tls
# nginx's resolver does not read resolv.conf, so this gives it the name server and the pod's domain.
set -eu

case "${1:-}" in
    plain | tls) ;;
    *) echo "Usage: start.sh plain|tls" >&2; exit 2 ;;
esac

resolver=$(awk '$1 == "nameserver" { print ($2 ~ /:/ ? "[" $2 "]" : $2); exit }' /etc/resolv.conf)
# In a pod the first is NAMESPACE.svc.CLUSTER. Under Compose they are the host's, and names need none.
domain=$(awk '$1 == "search" && $2 ~ /^[^.]+\.svc\./ { print "." $2; exit }' /etc/resolv.conf)

sed "s/@RESOLVER@/$resolver/; s/@DOMAIN@/$domain/; s/@MODE@/$1/" /etc/gateway/nginx.conf >/tmp/nginx.conf
exec nginx -e stderr -c /tmp/nginx.conf
