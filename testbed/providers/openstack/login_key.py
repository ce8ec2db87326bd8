"""The SSH key that a deployment makes for its VMs: ed25519, or RSA for a cloud that refuses that."""

from pathlib import Path

from testbed.providers.keys import make_key


class LoginKey:
    def __init__(self, folder: Path) -> None:
        self._ed25519, self._rsa = folder / "id_ed25519", folder / "id_rsa"

    @property
    def is_rsa(self) -> bool:
        return self._rsa.exists()

    @property
    def path(self) -> Path:
        return self._rsa if self.is_rsa else self._ed25519

    def public(self) -> str:
        """Its type and data, or nothing before it is made."""
        return make_key(self.path) if self.path.exists() else ""

    def make(self) -> None:
        make_key(self.path)
        self.path.chmod(0o600)  # a copy of the folder may have lost the mode, and ssh then refuses the key

    def change_to_rsa(self) -> None:
        make_key(self._rsa, rsa=True)
        self._ed25519.unlink()
