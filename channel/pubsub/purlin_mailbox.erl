%% Subscribers and sinks never acknowledge, so those who feed them measure their mailboxes.
-module(purlin_mailbox).

-export([length/1, poll_delay/1]).

-compile({no_auto_import, [length/1]}).

-define(IMMEDIATE_POLLS, 4).
-define(LONGEST_DELAY_MS, 20).

%% A dead process has room.
-spec length(pid()) -> non_neg_integer().
length(Pid) ->
    Info =
        case node(Pid) =:= node() of
            true -> process_info(Pid, message_queue_len);
            false -> rpc:call(node(Pid), erlang, process_info, [Pid, message_queue_len])
        end,
    case Info of {message_queue_len, Length} -> Length; _ -> 0 end.

%% Milliseconds to wait after a mailbox has been found full so many times in a row.
-spec poll_delay(non_neg_integer()) -> non_neg_integer().
poll_delay(Polls) when Polls < ?IMMEDIATE_POLLS -> 0;
poll_delay(Polls) -> min(1 + Polls div 16, ?LONGEST_DELAY_MS).
