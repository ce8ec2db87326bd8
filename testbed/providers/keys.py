"""SSH keys that a deployment makes for itself."""

from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def make_key(path: Path) -> str:
    """Write a private key that only the user can read, unless it is there already. Gives its public half."""
    if not path.exists():
        private = Ed25519PrivateKey.generate().private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
        )
        draft = path.with_name(f"{path.name}.part")
        draft.touch(mode=0o600)
        draft.write_bytes(private)
        draft.replace(path)
    public = serialization.load_ssh_private_key(path.read_bytes(), None).public_key()
    return public.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH).decode()
