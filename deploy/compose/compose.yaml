# fieldtap with Mosquitto, NATS and Grafana. docs/deploy.md says how to start it.
name: fieldtap

services:
  fieldtap:
    image: fieldtap
    build:
      context: ../..
      dockerfile: deploy/Containerfile
    restart: unless-stopped
    stop_grace_period: 45s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["8080:8080"]
    volumes: ["fieldtap:/data"]
    environment:
      FIELDTAP_AGENT__NAME: ${AGENT_NAME:-edge-1}
      FIELDTAP_CLIENTS__GRAFANA__ROLE: monitoring
      FIELDTAP_CLIENTS__GRAFANA__TOKEN: ${GRAFANA_TOKEN:?put a long random text into .env}
      FIELDTAP_PUBLISHERS__MQTT__TYPE: mqtt
      FIELDTAP_PUBLISHERS__MQTT__URL: mqtt://mosquitto:1883
      FIELDTAP_PUBLISHERS__NATS__TYPE: nats
      FIELDTAP_PUBLISHERS__NATS__URL: nats://nats:4222

  # The brokers take anyone, so their ports are open to this machine alone.
  mosquitto:
    image: docker.io/library/eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  nats:
    image: docker.io/library/nats:2
    restart: unless-stopped
    ports: ["127.0.0.1:4222:4222"]

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ../../dashboards/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../../dashboards/grafana/dashboards:/var/lib/grafana/dashboards/fieldtap:ro
    environment:
      FIELDTAP_URL: http://fieldtap:8080
      FIELDTAP_TOKEN: ${GRAFANA_TOKEN}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put a password into .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"

volumes:
  fieldtap:
  grafana:
