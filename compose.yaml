# Needs cameras.yaml and .env beside it: see docs/deployment.md.
services:
  streamvr:
    build: .
    command: >-
      serve /etc/streamvr/cameras.yaml --rtsp 0.0.0.0:8554 --monitor 0.0.0.0:8080 --record /recordings
    init: true  # collects the children that a crashed worker leaves
    env_file: .env
    environment:
      STREAMVR_RTSP_PASSWORD: ${STREAMVR_RTSP_PASSWORD:?put the players' password in .env}
      STREAMVR_MONITOR_TOKEN: ${STREAMVR_MONITOR_TOKEN:?put the monitor's token in .env}
    ports:
      - "8554:8554"
      - "8080:8080"
    volumes:
      - type: bind  # in the short form, a missing file would become an empty folder
        source: ./cameras.yaml
        target: /etc/streamvr/cameras.yaml
        read_only: true
      - recordings:/recordings
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  recordings:
