%% A local pid has 15 bits of number and 13 of serial. From OTP 26, stock's have more.
%% until: 25
-module(pid_text).
-export([main/0]).

main() ->
    [io:format("~s ~w~n", [Text, try list_to_pid(Text) catch error:Why -> Why end])
     || Text <- ["<0.32767.8191>", "<0.32768.0>", "<0.1.8192>"]].
