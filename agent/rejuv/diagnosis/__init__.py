"""What grew in a target: snapshots across its life, and the leads that comparing them gives."""
