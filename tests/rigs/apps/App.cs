// App LEAK keeps LEAK KiB a second for good, beside sessions that live long enough to be promoted.
using System;
using System.Collections.Generic;
using System.Threading;

class App {
    const int TicksASecond = 20;

    static void Main(string[] arguments) {
        var kept = new List<byte[]>();
        var sessions = new byte[8192][];
        var random = new Random(1);
        while (true) {
            for (int i = 0; i < int.Parse(arguments[0]) / TicksASecond; i++) kept.Add(new byte[1000]);
            for (int i = 0; i < 200; i++) sessions[random.Next(sessions.Length)] = new byte[1000];
            Thread.Sleep(1000 / TicksASecond);
        }
    }
}
