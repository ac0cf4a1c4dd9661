"""Fits a line with torch.distributed. It is an ordinary torchrun program, and goes on from its last checkpoint:

    purlin launch -n 4 -- python3 examples/train.py
"""
import os

import torch  # type: ignore
import torch.distributed as dist  # type: ignore

CHECKPOINT = "checkpoint.pt"
STEPS = 300

dist.init_process_group("gloo")
torch.manual_seed(dist.get_rank())
line = torch.nn.Linear(1, 1)
first = 0
if os.path.exists(CHECKPOINT):
    first, weights = torch.load(CHECKPOINT)
    line.load_state_dict(weights)
print(f"starting at step {first}")

model = torch.nn.parallel.DistributedDataParallel(line)
optimizer = torch.optim.SGD(model.parameters(), lr=0.02)
for step in range(first + 1, STEPS + 1):
    x = torch.randn(64, 1)
    loss = torch.nn.functional.mse_loss(model(x), 3 * x + 2 + 0.01 * torch.randn(64, 1))
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    if step % 100 == 0 and dist.get_rank() == 0:
        print(f"step {step}: loss {loss.item():.5f}")
        torch.save((step, line.state_dict()), f"{CHECKPOINT}.new")
        os.replace(f"{CHECKPOINT}.new", CHECKPOINT)

print(f"weights {line.weight.item()!r} {line.bias.item()!r}")
print(f"learnt y = {line.weight.item():.2f} x + {line.bias.item():.2f}")
