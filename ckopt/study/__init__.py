"""Ask and tell. A `Study` is the sum of its events, which a journal may hold; `Optimizer` is its public face."""
