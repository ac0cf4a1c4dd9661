%% What Purlin's processes can do beyond OTP's.
-module(purlin_process).

-export([send_control/2]).

%% Sends Message through the control lane of a local process, which receives it
%% after earlier control messages and before all ordinary ones.
-spec send_control(pid(), term()) -> ok.
send_control(_Pid, _Message) ->
    erlang:nif_error(undef).
