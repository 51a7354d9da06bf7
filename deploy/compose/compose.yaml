# Three members on one machine. ./up makes the image and the secrets, and starts them.
x-settings: &settings
  URB_MEMBERS: a=a:7400,b=b:7400,c=c:7400
  URB_KEY_FILE: /run/secrets/cluster.key
  URB_TOKEN_FILE: /run/secrets/token

x-member: &member
  image: ${URBCAST_IMAGE:-urbcast:local}
  restart: always # after a SIGHUP, "unless-stopped" would leave a crashed member down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  mem_limit: 384m
  memswap_limit: 384m
  stop_grace_period: 30s
  secrets: [cluster.key, token]
  # The name of a member that is down is not looked up outside, and fails soon.
  dns: 127.0.0.1
  dns_opt: ["timeout:1", "attempts:1"]

services:
  a:
    <<: *member
    environment: {<<: *settings, URB_NAME: a}
    volumes: ["a:/var/lib/urbcast"]
    ports: ["127.0.0.1:${URBCAST_PORT_A:-7480}:7480"]
  b:
    <<: *member
    environment: {<<: *settings, URB_NAME: b}
    volumes: ["b:/var/lib/urbcast"]
    ports: ["127.0.0.1:${URBCAST_PORT_B:-7481}:7480"]
  c:
    <<: *member
    environment: {<<: *settings, URB_NAME: c}
    volumes: ["c:/var/lib/urbcast"]
    ports: ["127.0.0.1:${URBCAST_PORT_C:-7482}:7480"]

volumes: {a: {}, b: {}, c: {}}

secrets:
  cluster.key: {file: "${URBCAST_SECRETS:-./secrets}/cluster.key"}
  token: {file: "${URBCAST_SECRETS:-./secrets}/token"}
