"""GStreamer's RTSP server on the loopback address. Runs under the system's Python, which has `gi`.

usage: rtsp_server.py PORT CLIP RECEIVED [USER PASSWORD]

/camera plays CLIP (H.264 in Matroska) with G.711 sound. What is published to /in goes to the file RECEIVED.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst  # noqa: E402
from gi.repository import GstRtspServer as Rtsp  # noqa: E402


def main(port, clip, received, user=None, password=None):
    Gst.init(None)
    server = Rtsp.RTSPServer(address="127.0.0.1", service=port)
    launches = {
        "/camera": f'filesrc location="{clip}" ! matroskademux ! h264parse ! '
        "rtph264pay name=pay0 config-interval=-1 "
        "audiotestsrc is-live=true ! audio/x-raw,rate=8000,channels=1 ! alawenc ! rtppcmapay name=pay1",
        "/in": "rtph264depay name=depay0 ! h264parse config-interval=-1 ! "
        "video/x-h264,stream-format=byte-stream ! "
        f'filesink location="{received}" buffer-mode=unbuffered append=true',
    }
    for path, launch in launches.items():
        factory = Rtsp.RTSPMediaFactory(launch=f"( {launch} )", latency=0)
        if path == "/in":
            factory.set_transport_mode(Rtsp.RTSPTransportMode.RECORD)
        rights = Rtsp.RTSPPermissions()
        rights.add_permission_for_role("user", "media.factory.access", True)
        rights.add_permission_for_role("user", "media.factory.construct", True)
        factory.set_permissions(rights)
        server.get_mount_points().add_factory(path, factory)
    if user:
        guard, token = Rtsp.RTSPAuth(), Rtsp.RTSPToken()
        token.set_string("media.factory.role", "user")
        guard.add_basic(Rtsp.RTSPAuth.make_basic(user, password), token)
        server.set_auth(guard)
    if not server.attach(None):
        sys.exit("the port is taken")
    print("listening", flush=True)
    GLib.MainLoop().run()


main(*sys.argv[1:])
