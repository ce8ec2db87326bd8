"""Systems that are laid out otherwise than Debian, or whose Python is too old."""

import os
import subprocess
import sys

import pytest

from testbed.deployment import Deployment
from testbed.scenario import load_scenario
from tests.support import COMMAND, ROOT
from tests.testbed.deployment.samples import assert_plays, scenario
from tests.testbed.machines import scenario_file

# In a mount namespace of its own, Debian's Apache is moved to where Red Hat has it.
AS_HTTPD = """
mkdir -p usr/sbin usr/lib64/httpd
cp /usr/sbin/apache2 usr/sbin/httpd
cp -r /usr/lib/apache2/modules usr/lib64/httpd
mount --bind /dev/null /usr/sbin/apache2
mount -t tmpfs none /usr/lib/apache2
PATH=$PWD/usr/sbin:$PATH
"$0" doctor && "$0" deploy
"""


@pytest.mark.heavy
def test_an_apache_named_httpd_is_found_and_serves(tmp_path):
    with scenario_file(tmp_path, scenario()) as path:
        command = ["unshare", "--mount", "sh", "-ec", AS_HTTPD, COMMAND]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert_plays(Deployment.open(load_scenario(path)))


def test_setup_refuses_a_release_candidate_of_python(tmp_path):
    """Ubuntu 22.04's python3.11 is one."""
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/setup").symlink_to(ROOT / "scripts/setup")
    python = tmp_path / "python"
    pose = "import sys; sys.version_info = (3, 11, 0, 'candidate', 1)"
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{pose}; $2"\n')
    python.chmod(0o755)
    environment = os.environ | {"PYTHON": str(python)}
    done = subprocess.run(["bash", tmp_path / "scripts/setup", "quick"], env=environment, capture_output=True)
    assert (done.returncode, (tmp_path / ".venv").exists()) == (1, False)
    assert b"a final release of Python 3.11 or later, as on Debian 12 and Ubuntu 24.04" in done.stderr


# This apt only asks what a package asks before it starts its server.
INSTALLING = """
mount -t tmpfs none /usr/sbin
printf '#!/bin/sh\\necho "$@" >> asked\\n' > systemctl
cat > apt-get <<'END'
#!/bin/sh
for service in nginx varnish.service cron; do
    /usr/sbin/policy-rc.d --quiet $service start; printf '%s ' $?
done > answers
exit 100
END
chmod +x systemctl apt-get
PATH=$PWD:$PATH "$0" nginx-light varnish ffmpeg || ls /usr/sbin > left
"""


@pytest.mark.heavy
def test_servers_that_setup_installs_are_kept_off_even_if_apt_fails(tmp_path):
    command = ["unshare", "--mount", "--net", "sh", "-ec", INSTALLING, ROOT / "scripts/install-packages"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (tmp_path / "answers").read_text() == "101 101 0 "
    assert (tmp_path / "asked").read_text() == "disable nginx\ndisable varnish\ndisable varnishncsa\n"
    assert (tmp_path / "left").read_text() == ""
