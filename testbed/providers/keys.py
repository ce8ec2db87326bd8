"""SSH keys that a deployment makes for itself."""

from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.rsa import generate_private_key

from optimizer.inputs.files import writing


def make_key(path: Path, rsa: bool = False) -> str:
    """Write a private key that only the user can read, unless it is there already. Gives its public half."""
    if not path.exists():
        key = generate_private_key(65537, 3072) if rsa else Ed25519PrivateKey.generate()
        private = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH, serialization.NoEncryption()
        )
        draft = path.with_name(f"{path.name}.part")
        with writing(path):
            draft.touch(mode=0o600)
            draft.write_bytes(private)
            draft.replace(path)
    public = serialization.load_ssh_private_key(path.read_bytes(), None).public_key()
    return public.public_bytes(serialization.Encoding.OpenSSH, serialization.PublicFormat.OpenSSH).decode()
