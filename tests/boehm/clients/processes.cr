# Collections that come while another thread is slow to start a process. Crystal blocks every signal
# until fork has returned, and the handler below makes that take long.
lib LibC
  fun pthread_atfork(prepare : Void*, parent : ->, child : Void*) : Int
  fun usleep(microseconds : UInt) : Int
end

LibC.pthread_atfork(nil, ->{ LibC.usleep(400_000); nil }, nil)

results = Channel(String).new
3.times do |number|
  spawn do
    output = IO::Memory.new
    2.times { Process.run("echo", ["child #{number}"], output: output) }
    results.send(output.to_s)
  end
  spawn do
    total = 0
    20.times do
      total += Array.new(2000) { |index| "entry #{index * number}" }.sum(&.size)
      GC.collect
      sleep 0.05
    end
    results.send("#{total}\n")
  end
end
print Array.new(6) { results.receive }.sort.join
