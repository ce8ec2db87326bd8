"""The task `testbed_agent`: call one verb of the agent in the host's folder (testbed/hosts/agent).

It is for the work that no standard module does: owning a process with no root and no init system, tc,
and the fill. Under --check the verb only says what it would do, and --diff shows that.
"""

import json
import shlex

from ansible.errors import AnsibleActionFail
from ansible.plugins.action import ActionBase


class ActionModule(ActionBase):
    _supports_check_mode = True

    def run(self, tmp=None, task_vars=None):
        super().run(tmp, task_vars)
        self._folder = task_vars["testbed_folder"]
        self._python = task_vars["ansible_python_interpreter"]
        result = self.work(**self._task.args)
        summary = result.pop("summary", None)
        if summary and result["changed"] and self._task.diff:
            result["diff"] = {"prepared": summary}
        return result

    def work(self, verb, **arguments):
        return self.call(verb, dry=bool(self._task.check_mode), **arguments)

    def call(self, verb, **arguments):
        argv = [self._python, "-I", "-S", "agent.pyz", verb]
        # A login script may print before the agent does.
        return json.loads(self.execute(argv, json.dumps(arguments).encode()).splitlines()[-1])

    def execute(self, argv, stdin):
        tag = f"TESTBED_OWNER={self._folder.rpartition('/')[2]}/command"
        command = f"cd {shlex.quote(self._folder)} && {shlex.join(['env', tag, *argv])}"
        done = self._low_level_execute_command(command, in_data=stdin, sudoable=False)
        if done["rc"]:
            raise AnsibleActionFail(done["stderr"].strip() or f"the agent ended with status {done['rc']}")
        return done["stdout"]
