%% What is stored about a durable channel, apart from its messages and readers. docs/store-format.md has each field.
-record(ledger, {
    id :: pos_integer(),
    identity :: non_neg_integer(),
    name :: binary(),
    settings :: purlin_store:settings(),
    first = 0 :: purlin_store:offset(),
    next = 0 :: purlin_store:offset(),
    bytes = 0 :: non_neg_integer()
}).
