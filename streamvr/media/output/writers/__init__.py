"""Where packets go: files, segments, a server, or RTSP players."""
