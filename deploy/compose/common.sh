# Shared by the scripts here.
set -euo pipefail
cd "$(dirname "$0")"
export COMPOSE_PROJECT_NAME=${COMPOSE_PROJECT_NAME:-urbcast}
patience=${URBCAST_PATIENCE:-600} # seconds to wait for a member

if docker compose version >/dev/null 2>&1; then
  compose() { docker compose "$@"; }
else
  compose() { docker-compose "$@"; }
fi

# Given no image by name, build one from this clone.
prepare_image() {
  if [ -z "${URBCAST_IMAGE:-}" ]; then ../image; fi
}

container() {
  docker ps --all --quiet --filter "label=com.docker.compose.project=$COMPOSE_PROJECT_NAME" \
    --filter "label=com.docker.compose.service=$1" --filter label=com.docker.compose.oneoff=False
}

# await MEMBER CHECK waits until "CHECK MEMBER" succeeds, or else ends the script.
await() {
  local deadline=$((SECONDS + patience))
  until "$2" "$1"; do
    if ((SECONDS >= deadline)); then
      echo "$1 is not healthy after $patience s, so nothing more is done. Its log ends:" >&2
      docker logs --tail 20 "$(container "$1")" >&2
      exit 1
    fi
    sleep 0.5
  done
}

healthy() { [ "$(docker inspect --format '{{.State.Health.Status}}' "$(container "$1")")" = healthy ]; }
