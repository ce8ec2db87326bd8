"""From the words of the `[provider]` table to the things that they name. Nothing here changes the cloud."""
