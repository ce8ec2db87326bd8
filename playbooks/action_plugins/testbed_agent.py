"""The task `testbed_agent`: call one verb of the agent in the host's folder (testbed/deployment/agent).

An Ansible module would do, but unpacking one costs several times more than the work, for each host and task.
"""

import json
import shlex

from ansible.errors import AnsibleActionFail
from ansible.plugins.action import ActionBase


class ActionModule(ActionBase):
    _supports_check_mode = False

    def run(self, tmp=None, task_vars=None):
        super().run(tmp, task_vars)
        self.folder = task_vars["testbed_folder"]
        self._python = task_vars["ansible_python_interpreter"]
        self._tag = f"TESTBED_OWNER={self.folder.rpartition('/')[2]}/command"
        return self.work(**self._task.args)

    def work(self, verb, **arguments):
        return self.call(verb, **arguments) or {}

    def call(self, verb, **arguments):
        command = shlex.join(["env", self._tag, self._python, "-I", "-S", "agent.pyz", verb])
        done = self._low_level_execute_command(
            f"cd {shlex.quote(self.folder)} && {command}",
            in_data=json.dumps(arguments).encode(),
            sudoable=False,
        )
        if done["rc"]:
            raise AnsibleActionFail(done["stderr"].strip() or f"the agent ended with status {done['rc']}")
        # A login script may print before the agent does.
        return json.loads(done["stdout"].splitlines()[-1])
