"""An RTSP 1.0 server for live streams (RFC 2326). The packets come from `media/output/writers/rtp.py`."""
