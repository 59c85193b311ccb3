# Fibers that hold the only pointers to their data, weak references and finalizers.
require "json"
require "weak_ref"

class Node
  def initialize(depth)
    @children = depth.zero? ? [] of Node : Array(Node).new(2) { Node.new(depth - 1) }
    @label = "node #{depth}"
  end

  def weight : Int32
    @label.size + @children.sum(&.weight)
  end
end

class Resource
  class_property closed = 0

  def finalize
    Resource.closed += 1
  end
end

results = Channel(Int32).new
50.times do |number|
  spawn do
    held = Node.new(8)
    text = Array.new(20) do |round|
      Fiber.yield
      {"tree" => Node.new(6).weight, "round" => round * number}.to_json
    end
    results.send(held.weight + text.sum { |entry| JSON.parse(entry)["round"].as_i })
  end
end
puts Array.new(50) { results.receive }.sum

kept = Array.new(500) { Resource.new }
strong = kept.map { |resource| WeakRef.new(resource) }
weak = Array.new(500) { WeakRef.new(Resource.new) }
3.times { GC.collect }
puts strong.map(&.value) == kept, weak.count(&.value) < 50, (450..500).includes?(Resource.closed)
puts `echo child`
