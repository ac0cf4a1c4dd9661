%% The name that a request's reply is sent to. It spells an alias of the waiting process, so that it needs no
%% channel, and any client that can publish can reply.
-module(purlin_channel_inbox).

-export([name/1, alias_of/1]).

-define(PREFIX, "_INBOX.purlin.").
-define(REFERENCE_TAG, 90).

-spec name(reference()) -> binary().
name(Alias) -> <<?PREFIX, (binary:encode_hex(term_to_binary(Alias)))/binary>>.

%% The name may come from a stranger, who must be able to make no atom.
-spec alias_of(binary()) -> {ok, reference()} | error.
alias_of(<<?PREFIX, Hex/binary>>) ->
    try
        <<131, ?REFERENCE_TAG, _/binary>> = Bytes = binary:decode_hex(Hex),
        {ok, binary_to_term(Bytes, [safe])}
    catch
        error:_ -> error
    end;
alias_of(_Name) ->
    error.
