"""The program that does testbed's work on a host, for the Ansible roles and for the controller.

It is copied there as one zip file, runs in the host's folder, and needs only Python 3.10. So it imports
nothing but the standard library and, by relative import, its own modules.
"""

# Every process that testbed starts has this variable, so it is found again whenever a command was killed.
TAG = "TESTBED_OWNER"
FOLDER_NAME = r"testbed-([0-9a-f]{12})-([a-z]+(?:-\d+)?)"  # the deployment's id, and the host's name
PROXY_FOLDER = "proxy"  # in an edge's folder
# A login that is not root may not have the sbin folders on its path.
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class Trouble(Exception):
    """The work failed. The message gives the cause, and the caller adds the host's name."""
