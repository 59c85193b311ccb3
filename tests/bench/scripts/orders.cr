# Input for the Crystal compiler, which checks its types along with those of the standard library.
require "json"

record Order, customer : String, cents : Int64 do
  include JSON::Serializable
end

orders = Array(Order).from_json(STDIN)
totals = orders.group_by(&.customer).transform_values(&.sum(&.cents))
totals.to_a.sort_by(&.last).each { |customer, cents| puts "#{customer}: #{cents / 100}" }
