#!/bin/sh
# Writes the secrets of compose.yaml to .env, beside this script. It never replaces that file.
set -eu
file="$(dirname "$0")/.env"
if [ -e "$file" ]; then
  echo "$file exists already, and is left as it is."
  exit 0
fi

random_hex() { od -An -v -N"$1" -tx1 /dev/urandom | tr -d ' \n'; }

umask 077
cat >"$file" <<END
MONGO_KEY_FILE=$(random_hex 128)
MONGO_ROOT_PASSWORD=$(random_hex 24)
MONGO_PASSWORD=$(random_hex 24)
ADMIN_KEY=epcis_$(random_hex 6)_$(random_hex 24)
END
echo "Wrote $file. ADMIN_KEY there is the repository's first access key."
