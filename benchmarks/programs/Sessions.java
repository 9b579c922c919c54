import java.io.*;
import java.lang.management.*;
import java.util.*;

/** Serves as many requests as each input line says, and answers with the old generation's size. */
public class Sessions {
    public static void main(String[] arguments) throws IOException {
        boolean leaks = arguments[0].equals("leaking");
        Random random = new Random(1);
        byte[][] sessions = new byte[4000][];
        List<byte[]> lost = new ArrayList<>();
        List<MemoryPoolMXBean> pools = new ArrayList<>(ManagementFactory.getMemoryPoolMXBeans());
        pools.removeIf(pool -> !pool.getName().matches(".*Old Gen|Tenured Gen|ZHeap|Shenandoah"));
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            for (int left = Integer.parseInt(line); left > 0; left--) {
                sessions[random.nextInt(sessions.length)] = new byte[random.nextInt(12000)];
                if (leaks) lost.add(new byte[random.nextInt(200)]);
            }
            System.out.println(pools.get(0).getUsage().getUsed());
        }
    }
}
